<!-- NASA Valkyrie, from the pelvis to the right index finger. Dimensions and limits are those of NASA's val_description,
     as collected in the URDF dataset of Tola and Corke (2023). -->
<robot name="valkyrie">
  <link name="pelvis"/>
  <link name="torsoYawLink"/>
  <link name="torsoPitchLink"/>
  <link name="torso"/>
  <link name="rightShoulderPitchLink"/>
  <link name="rightShoulderRollLink"/>
  <link name="rightShoulderYawLink"/>
  <link name="rightElbowPitchLink"/>
  <link name="rightForearmLink"/>
  <link name="rightWristRollLink"/>
  <link name="rightPalm"/>
  <link name="rightIndexFingerPitch1Link"/>
  <link name="rightIndexFingerPitch2Link"/>
  <link name="rightIndexFingerPitch3Link"/>
  <joint name="torsoYaw" type="revolute">
    <parent link="pelvis"/><child link="torsoYawLink"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-1.329" upper="1.181" velocity="5.89" effort="190"/>
  </joint>
  <joint name="torsoPitch" type="revolute">
    <parent link="torsoYawLink"/><child link="torsoPitchLink"/>
    <origin xyz="0.04191 0 0" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-0.13" upper="0.666" velocity="9" effort="150"/>
  </joint>
  <joint name="torsoRoll" type="revolute">
    <parent link="torsoPitchLink"/><child link="torso"/>
    <origin xyz="0 0 0.0203" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-0.23" upper="0.255" velocity="9" effort="150"/>
  </joint>
  <joint name="rightShoulderPitch" type="revolute">
    <parent link="torso"/><child link="rightShoulderPitchLink"/>
    <origin xyz="-0.0316 0 0.2984" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-2.85" upper="2" velocity="5.89" effort="190"/>
  </joint>
  <joint name="rightShoulderRoll" type="revolute">
    <parent link="rightShoulderPitchLink"/><child link="rightShoulderRollLink"/>
    <origin xyz="0 -0.2499 0" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-1.266" upper="1.519" velocity="5.89" effort="190"/>
  </joint>
  <joint name="rightShoulderYaw" type="revolute">
    <parent link="rightShoulderRollLink"/><child link="rightShoulderYawLink"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-3.1" upper="2.18" velocity="11.5" effort="65"/>
  </joint>
  <joint name="rightElbowPitch" type="revolute">
    <parent link="rightShoulderYawLink"/><child link="rightElbowPitchLink"/>
    <origin xyz="0.0254 -0.33 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-0.12" upper="2.174" velocity="11.5" effort="65"/>
  </joint>
  <joint name="rightForearmYaw" type="revolute">
    <parent link="rightElbowPitchLink"/><child link="rightForearmLink"/>
    <origin xyz="-0.0254 0 0" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-2.019" upper="3.14" velocity="5" effort="26"/>
  </joint>
  <joint name="rightWristRoll" type="revolute">
    <parent link="rightForearmLink"/><child link="rightWristRollLink"/>
    <origin xyz="0 -0.2871 0" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-0.625" upper="0.62" velocity="1" effort="14"/>
  </joint>
  <joint name="rightWristPitch" type="revolute">
    <parent link="rightWristRollLink"/><child link="rightPalm"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-0.49" upper="0.36" velocity="1" effort="14"/>
  </joint>
  <joint name="rightIndexFingerPitch1" type="revolute">
    <parent link="rightPalm"/><child link="rightIndexFingerPitch1Link"/>
    <origin xyz="0.0022 -0.0976 0.0235" rpy="-0.1745 0 0"/>
    <axis xyz="0 0 1"/><limit lower="0" upper="1.57" velocity="1" effort="10"/>
  </joint>
  <joint name="rightIndexFingerPitch2" type="revolute">
    <parent link="rightIndexFingerPitch1Link"/><child link="rightIndexFingerPitch2Link"/>
    <origin xyz="0 -0.0381 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="0" upper="1.658" velocity="1" effort="10"/>
  </joint>
  <joint name="rightIndexFingerPitch3" type="revolute">
    <parent link="rightIndexFingerPitch2Link"/><child link="rightIndexFingerPitch3Link"/>
    <origin xyz="0 -0.0229 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="0" upper="1.92" velocity="1" effort="10"/>
  </joint>
</robot>

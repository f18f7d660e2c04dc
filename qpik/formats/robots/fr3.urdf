<!-- Franka Robotics FR3, to the flange. Its dimensions, inertias, ranges and envelopes of speed are those of
     Franka Robotics' franka_description. The acceleration and jerk limits are those that Franka publishes. -->
<robot name="fr3" version="1.2">
  <link name="fr3_link0"><inertial><mass value="2.3966"/><origin xyz="-0.0172 0.0004 0.0745"/><inertia ixx="0.009" ixy="0" ixz="0.002" iyy="0.0115" iyz="0" izz="0.0085"/></inertial></link>
  <link name="fr3_link1"><inertial><mass value="2.927465"/><origin xyz="0 -0.018125 -0.038604"/><inertia ixx="0.023927" ixy="1.3318e-05" ixz="-0.00011405" iyy="0.022482" iyz="-0.001995" izz="0.0063501"/></inertial></link>
  <link name="fr3_link2"><inertial><mass value="2.935537"/><origin xyz="0.003183 -0.074322 0.008815"/><inertia ixx="0.041939" ixy="0.00020257" ixz="0.0040778" iyy="0.025145" iyz="-0.0042252" izz="0.061702"/></inertial></link>
  <link name="fr3_link3"><inertial><mass value="2.244901"/><origin xyz="0.040702 -0.00482 -0.028973"/><inertia ixx="0.024101" ixy="0.0024047" ixz="-0.0028563" iyy="0.019741" iyz="-0.0021042" izz="0.019044"/></inertial></link>
  <link name="fr3_link4"><inertial><mass value="2.615596"/><origin xyz="-0.04591 0.063049 -0.008519"/><inertia ixx="0.03453" ixy="0.013226" ixz="0.010151" iyy="0.028882" iyz="-0.00097628" izz="0.041255"/></inertial></link>
  <link name="fr3_link5"><inertial><mass value="2.327121"/><origin xyz="-0.001604 0.029254 -0.097297"/><inertia ixx="0.05161" ixy="-0.0057152" ixz="-0.0035673" iyy="0.047877" iyz="0.010674" izz="0.016424"/></inertial></link>
  <link name="fr3_link6"><inertial><mass value="1.817038"/><origin xyz="0.059713 -0.041029 -0.010169"/><inertia ixx="0.0054123" ixy="0.0061935" ixz="0.0014219" iyy="0.014058" iyz="-0.0013141" izz="0.016081"/></inertial></link>
  <link name="fr3_link7"><inertial><mass value="0.627143"/><origin xyz="0.004523 0.008626 -0.016163"/><inertia ixx="0.00021092" ixy="-2.4333e-05" ixz="4.5645e-05" iyy="0.00017719" iyz="8.7441e-05" izz="5.9932e-05"/></inertial></link>
  <link name="fr3_link8"/>
  <joint name="fr3_joint1" type="revolute">
    <parent link="fr3_link0"/><child link="fr3_link1"/>
    <origin xyz="0 0 0.333" rpy="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.7501" upper="2.7501" velocity="2.62" acceleration="10" jerk="5000" effort="87"/>
    <position_based_velocity_limits deceleration_limit="6" velocity_offset="0.3"/>
  </joint>
  <joint name="fr3_joint2" type="revolute">
    <parent link="fr3_link1"/><child link="fr3_link2"/>
    <origin xyz="0 0 0" rpy="-1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.7918" upper="1.7918" velocity="2.62" acceleration="10" jerk="5000" effort="87"/>
    <position_based_velocity_limits deceleration_limit="2.585" velocity_offset="0.2"/>
  </joint>
  <joint name="fr3_joint3" type="revolute">
    <parent link="fr3_link2"/><child link="fr3_link3"/>
    <origin xyz="0 -0.316 0" rpy="1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9065" upper="2.9065" velocity="2.62" acceleration="10" jerk="5000" effort="87"/>
    <position_based_velocity_limits deceleration_limit="3.5" velocity_offset="0.2"/>
  </joint>
  <joint name="fr3_joint4" type="revolute">
    <parent link="fr3_link3"/><child link="fr3_link4"/>
    <origin xyz="0.0825 0 0" rpy="1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.0481" upper="-0.1458" velocity="2.62" acceleration="10" jerk="5000" effort="87"/>
    <position_based_velocity_limits deceleration_limit="4" velocity_offset="0.3"/>
  </joint>
  <joint name="fr3_joint5" type="revolute">
    <parent link="fr3_link4"/><child link="fr3_link5"/>
    <origin xyz="-0.0825 0.384 0" rpy="-1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.8101" upper="2.8101" velocity="5.26" acceleration="10" jerk="5000" effort="12"/>
    <position_based_velocity_limits deceleration_limit="17" velocity_offset="0.35"/>
  </joint>
  <joint name="fr3_joint6" type="revolute">
    <parent link="fr3_link5"/><child link="fr3_link6"/>
    <origin xyz="0 0 0" rpy="1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="0.54092" upper="4.5205" velocity="4.18" acceleration="10" jerk="5000" effort="12"/>
    <position_based_velocity_limits deceleration_limit="5.5" velocity_offset="0.35"/>
  </joint>
  <joint name="fr3_joint7" type="revolute">
    <parent link="fr3_link6"/><child link="fr3_link7"/>
    <origin xyz="0.088 0 0" rpy="1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.0196" upper="3.0196" velocity="5.26" acceleration="10" jerk="5000" effort="12"/>
    <position_based_velocity_limits deceleration_limit="17" velocity_offset="0.35"/>
  </joint>
  <joint name="fr3_joint8" type="fixed">
    <parent link="fr3_link7"/><child link="fr3_link8"/>
    <origin xyz="0 0 0.107" rpy="0 0 0"/>
  </joint>
</robot>

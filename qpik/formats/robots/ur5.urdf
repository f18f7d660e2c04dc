<!-- Universal Robots UR5. Its figures are those of ROS-Industrial's ur_description,
     as collected in the URDF dataset of Tola and Corke (2023). -->
<robot name="ur5">
  <link name="base_link"><inertial><mass value="4"/><origin xyz="0 0 0"/><inertia ixx="0.00443333156" ixy="0" ixz="0" iyy="0.00443333156" iyz="0" izz="0.0072"/></inertial></link>
  <link name="shoulder_link"><inertial><mass value="3.7"/><origin xyz="0 0 0"/><inertia ixx="0.010267495893" ixy="0" ixz="0" iyy="0.010267495893" iyz="0" izz="0.00666"/></inertial></link>
  <link name="upper_arm_link"><inertial><mass value="8.393"/><origin xyz="0 0 0.28"/><inertia ixx="0.22689067591036005" ixy="0" ixz="0" iyy="0.22689067591036005" iyz="0" izz="0.0151074"/></inertial></link>
  <link name="forearm_link"><inertial><mass value="2.275"/><origin xyz="0 0 0.196125"/><inertia ixx="0.03121679102890359" ixy="0" ixz="0" iyy="0.03121679102890359" iyz="0" izz="0.004095"/></inertial></link>
  <link name="wrist_1_link"><inertial><mass value="1.219"/><origin xyz="0 0.093 0"/><inertia ixx="0.0025598989760400002" ixy="0" ixz="0" iyy="0.0025598989760400002" iyz="0" izz="0.0021942"/></inertial></link>
  <link name="wrist_2_link"><inertial><mass value="1.219"/><origin xyz="0 0 0.09465"/><inertia ixx="0.0025598989760400002" ixy="0" ixz="0" iyy="0.0025598989760400002" iyz="0" izz="0.0021942"/></inertial></link>
  <link name="wrist_3_link"><inertial><mass value="0.1879"/><origin xyz="0 0.06505 0"/><inertia ixx="8.469589112163e-05" ixy="0" ixz="0" iyy="8.469589112163e-05" iyz="0" izz="0.0001321171875"/></inertial></link>
  <link name="tool0"/>
  <joint name="shoulder_pan_joint" type="revolute">
    <parent link="base_link"/><child link="shoulder_link"/>
    <origin xyz="0 0 0.089159" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-3.141592653589793" upper="3.141592653589793" velocity="3.15" effort="150"/>
  </joint>
  <joint name="shoulder_lift_joint" type="revolute">
    <parent link="shoulder_link"/><child link="upper_arm_link"/>
    <origin xyz="0 0.13585 0" rpy="0 1.5707963267948966 0"/>
    <axis xyz="0 1 0"/><limit lower="-3.141592653589793" upper="3.141592653589793" velocity="3.15" effort="150"/>
  </joint>
  <joint name="elbow_joint" type="revolute">
    <parent link="upper_arm_link"/><child link="forearm_link"/>
    <origin xyz="0 -0.1197 0.425" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-3.141592653589793" upper="3.141592653589793" velocity="3.15" effort="150"/>
  </joint>
  <joint name="wrist_1_joint" type="revolute">
    <parent link="forearm_link"/><child link="wrist_1_link"/>
    <origin xyz="0 0 0.39225" rpy="0 1.5707963267948966 0"/>
    <axis xyz="0 1 0"/><limit lower="-3.141592653589793" upper="3.141592653589793" velocity="3.2" effort="28"/>
  </joint>
  <joint name="wrist_2_joint" type="revolute">
    <parent link="wrist_1_link"/><child link="wrist_2_link"/>
    <origin xyz="0 0.093 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-3.141592653589793" upper="3.141592653589793" velocity="3.2" effort="28"/>
  </joint>
  <joint name="wrist_3_joint" type="revolute">
    <parent link="wrist_2_link"/><child link="wrist_3_link"/>
    <origin xyz="0 0 0.09465" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-3.141592653589793" upper="3.141592653589793" velocity="3.2" effort="28"/>
  </joint>
  <joint name="wrist_3_link-tool0_fixed_joint" type="fixed">
    <parent link="wrist_3_link"/><child link="tool0"/>
    <origin xyz="0 0.0823 0" rpy="-1.5707963267948966 0 0"/>
  </joint>
</robot>
